import { spawnSync } from "node:child_process"
import { fileURLToPath } from "node:url"

export const root = fileURLToPath(new URL("..", import.meta.url))

/** The folder whose install has the real clients and frameworks. */
export const integration = fileURLToPath(new URL("../integration", import.meta.url))

/** Runs Node, by default from the project's root. */
export const node = (args: Array<string>, env: Record<string, string> = {}, cwd = root) => {
  const options = { cwd, encoding: "utf8", timeout: 100_000, env: { ...process.env, ...env } } as const
  const { status, stdout, stderr } = spawnSync(process.execPath, args, options)
  return { status, stdout, output: stdout + stderr }
}
