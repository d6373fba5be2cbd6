export { CommitUnknownError } from "./Errors.ts"
/** Retries for transactions of Effect's SqlClient, which never apply a transaction twice. */
export * as SqlRetry from "./SqlRetry.ts"
