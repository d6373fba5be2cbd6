// `npm run playground` builds the page and serves the result, so that each new worker loads one small file.
import { defineConfig } from "vite"

export default defineConfig({
  base: "./",
  server: { host: "127.0.0.1" },
  preview: { host: "127.0.0.1" }
})
