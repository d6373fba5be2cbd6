import { readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "@effect/vitest"
import { transformSync } from "esbuild"
import { integration, node, root } from "../../test/support.ts"

it("a NestJS service retries a busy server, and not a bad request", () => {
  const { code } = transformSync(readFileSync(join(root, "integration/examples/nest.ts"), "utf8"), {
    loader: "ts",
    tsconfigRaw: { compilerOptions: { experimentalDecorators: true } }
  })
  const { status, output } = node(["--input-type=module", "--eval", code], {}, integration)
  expect(status, output).toBe(0)
  expect(output.match(/retrying in .*busy/g)).toHaveLength(2)
  expect(output).toContain("The price is 10.")
  expect(output).toMatch(/attempt 1 failed, not retrying: .*no such currency/)
  expect(output).toContain('The caller gets "no such currency".')
})
