// A Prisma client, made as generated code makes one. Prisma's CLI is not used, because it downloads a binary.
import { PrismaPg } from "@prisma/adapter-pg"
import { getPrismaClient } from "@prisma/client/runtime/client"
import type { PoolConfig } from "pg"

const inlineSchema = `
datasource db {
  provider = "postgresql"
}
model account {
  id      Int @id
  balance Int
}`

const compiler = "@prisma/client/runtime/query_compiler_fast_bg.postgresql"
const fields = ["id", "balance"].map((name) => ({ name, kind: "scalar" as const, type: "Int" }))

const PrismaClient = getPrismaClient({
  activeProvider: "postgresql",
  clientVersion: "7",
  engineVersion: "",
  previewFeatures: [],
  inlineSchema,
  // The type asks for more of each field than the client reads.
  runtimeDataModel: { models: { account: { dbName: null, fields } }, enums: {}, types: {} } as never,
  parameterizationSchema: { strings: [], graph: "AAAA" },
  compilerWasm: {
    importName: "./query_compiler_fast_bg.js",
    getRuntime: () => import(`${compiler}.mjs`),
    getQueryCompilerWasmModule: async () => {
      const { wasm } = await import(`${compiler}.wasm-base64.mjs`)
      return new WebAssembly.Module(Buffer.from(wasm, "base64"))
    }
  }
})

interface Account {
  readonly id: number
  readonly balance: number
}

/** What the tests use of the type that Prisma would generate. */
export interface Prisma {
  readonly account: {
    findMany(): Promise<Array<Account>>
    create(args: { data: Account }): Promise<Account>
    update(args: { where: { id: number }; data: { balance: number } }): Promise<Account>
  }
  $executeRawUnsafe(statement: string): Promise<number>
  $transaction<A>(body: (tx: Prisma) => Promise<A>, options?: object): Promise<A>
  $disconnect(): Promise<void>
}

/** A client for a database with the table `account`. Its models are added at run time, hence the cast. */
export const prismaClient = (pool: PoolConfig): Prisma =>
  new PrismaClient({ adapter: new PrismaPg(pool) }) as unknown as Prisma
