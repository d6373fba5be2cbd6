// Signs that a call had done a part of its work before the step that failed.
import { field, items, text } from "./shape.ts"

const SQL_QUOTES_AND_COMMENTS = /'[^']*'|"[^"]*"|`[^`]*`|\/\*[^]*?\*\/|(?:-- |#).*/g

const statementsOf = (sql: string): Array<string> =>
  sql
    .replace(/\\[^]/g, "")
    .replace(SQL_QUOTES_AND_COMMENTS, "")
    .split(";")
    .map((statement) => statement.trim())
    .filter(Boolean)

/** MySQL commits each of a query's statements by itself, and mysql2 does not say which of them failed. */
const mayHaveCommittedStatement = (link: unknown): boolean => {
  if (field(link, "sqlMessage") === undefined && !text(link, "code").startsWith("ER_")) return false
  const earlier = statementsOf(text(link, "sql"))
    .slice(0, -1)
    .filter((statement) => !/^(SELECT|SET|USE)\b/i.test(statement))
  const [first] = earlier
  if (first === undefined) return false
  return !/^(BEGIN|START\s+TRANSACTION)\b/i.test(first) || earlier.some((statement) => /^COMMIT\b/i.test(statement))
}

const lastItem = (list: unknown): unknown => field(list, String(Number(field(list, "length")) - 1))

const isToolResult = (message: unknown): boolean =>
  text(message, "role") === "tool" || // OpenAI's chat completions
  text(message, "type") === "function_call_output" || // OpenAI's responses
  items(message, "content").some((part) => text(part, "type") === "tool_result") || // Anthropic
  items(message, "parts").some((part) => field(part, "functionResponse") !== undefined) // Google

/** Vercel's AI SDK runs tools between the requests of one call. The next request ends with their results. */
const mayHaveRunTool = (link: unknown): boolean => {
  const body = field(link, "requestBodyValues")
  return ["messages", "input", "contents"].some((key) => isToolResult(lastItem(field(body, key))))
}

/** Whether one error shows that an earlier step of its call may have had an effect. */
export const showsEarlierWork = (link: unknown): boolean => mayHaveCommittedStatement(link) || mayHaveRunTool(link)
