export { CommitUnknownError } from "./Errors.ts"
/** Transactions of Effect's SqlClient that are retried, and never applied twice. */
export * as SqlRetry from "./SqlRetry.ts"
