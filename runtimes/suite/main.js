import { runAll } from "./harness.js"
import "./runners.js"
import "./http.js"

await runAll()
