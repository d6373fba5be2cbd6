// Reads the text of a transaction's statements, to find those that make a part of its work permanent before it ends.
import * as Classifier from "@reprise/schedules/Classifier"
import * as Effect from "effect/Effect"
import type { SqlError } from "effect/sql/SqlError"

/** How one database's statements are read. */
export interface Grammar {
  /** The parts of a text that are not statements, such as strings and comments. */
  readonly ignored: RegExp
  /** Statements that always count as a commit. */
  readonly permanent?: RegExp
  /** Statements that commit the earlier work, and have none of their own. */
  readonly commits: RegExp
  /** Whether the conflict of such a statement shows that it committed nothing. */
  readonly commitsLast: boolean
}

const anyOf = (...patterns: Array<RegExp>): RegExp => new RegExp(patterns.map(({ source }) => source).join("|"), "gi")

/** Source: PostgreSQL's "Lexical Structure". A procedure cannot commit inside a transaction. */
export const postgresGrammar: Grammar = {
  ignored: anyOf(
    /\bE'[^'\\]*(?:(?:\\[^]|'')[^'\\]*)*'|'[^']*'|"[^"]*"|\B(\$(?:[a-z_]\w*)?\$)[^]*?\1/,
    /\/\*[^]*?\*\/|--.*/,
    /\bBEGIN\s+ATOMIC\b[^]*?;(?:\s|--.*\n|\/\*[^]*?\*\/)*END\b/
  ),
  commits: /^(COMMIT|END|PREPARE\s+TRANSACTION)\b/i,
  commitsLast: true
}

/**
 * Source: "Statements That Cause an Implicit Commit", in the manuals of MySQL and MariaDB. `CACHE INDEX`, `LOAD INDEX`,
 * `STOP SLAVE` and `CHANGE MASTER` are left out, because MariaDB does not commit at them.
 */
export const mysqlGrammar: Grammar = {
  ignored: anyOf(
    /'[^'\\]*(?:\\[^][^'\\]*)*'|"[^"\\]*(?:\\[^][^"\\]*)*"|`[^`]*`/,
    /\/\*M?!\d*|\/\*[^]*?\*\/|(?:--\s|#).*/, // the server runs the text of a /*! comment
    /\bSET\s+STATEMENT\b[^;]*?\bFOR\b/
  ),
  permanent:
    /^(?!CREATE(\s+OR\s+REPLACE)?\s+TEMPORARY\s+TABLE\b|DROP\s+TEMPORARY\b)(ALTER|BEGIN(\s+WORK)?$|COMMIT|CREATE|DROP|FLUSH|GRANT|LOCK|OPTIMIZE|RENAME|REPAIR|REVOKE|START|TRUNCATE|ANALYZE\s+TABLE)\b/i,
  commits:
    /^(ANALYZE\s+((LOCAL|NO_WRITE_TO_BINLOG)\s+)?TABLES?|BACKUP|CHECK|(UN)?INSTALL|RESET|SET\s+(PASSWORD|DEFAULT\s+ROLE))\b/i,
  commitsLast: false
}

const ROLLS_BACK = /^(ROLLBACK|ABORT)\b(?![^]*\bTO\b)/i
const BEGINS = /^(BEGIN|START\s+TRANSACTION)\b|^(COMMIT|END|ROLLBACK|ABORT)\b[^]*\bAND\s+CHAIN$/i

/** A parenthesis may be the call of a function, which could write. */
const WRITES_NOTHING = /^(BEGIN(?!\s+NOT\b)|RELEASE|ROLLBACK|SAVEPOINT|SELECT|SET|SHOW|START)\b(?![^]*(\(|\bINTO\b))/i

/** Follows the statements of one transaction. */
export interface CommitTracker {
  /** Wraps the sending of a text, which may have several statements. */
  readonly track: <A>(text: string, send: Effect.Effect<A, SqlError>) => Effect.Effect<A, SqlError>
  /** Whether a statement has ended the transaction, so that each later one commits by itself. */
  readonly hasEnded: () => boolean
}

/** Calls `report(true)` before a text that commits work, and `report(false)` if it then proves to have committed none. */
export const commitTracker = (grammar: Grammar, report: (hasCommitted: boolean) => void): CommitTracker => {
  let isOpen = true
  let hasWork = false
  let commitsSent = 0

  /** Takes note of a statement, and says when it commits work: before it can fail, only if it succeeds, or never. */
  const read = (statement: string): "first" | "last" | undefined => {
    if (grammar.permanent?.test(statement)) {
      isOpen = false
      return "first"
    }
    const commits = grammar.commits.test(statement)
    if (commits || ROLLS_BACK.test(statement)) {
      const keepsWork = commits && hasWork
      hasWork = false
      isOpen = BEGINS.test(statement)
      if (!keepsWork) return undefined
      return grammar.commitsLast ? "last" : "first"
    }
    if (WRITES_NOTHING.test(statement)) {
      isOpen ||= BEGINS.test(statement)
      return undefined
    }
    hasWork = true
    return isOpen ? undefined : "last"
  }

  const takeBack = Effect.sync(() => {
    isOpen = false
    report(--commitsSent > 0)
  })

  return {
    hasEnded: () => !isOpen,
    track: (text, send) =>
      Effect.suspend(() => {
        const statements = text.replace(grammar.ignored, " ").split(";")
        const moments = statements.flatMap((statement) => (statement.trim() ? [read(statement.trim())] : []))
        if (!moments.some(Boolean)) return send
        commitsSent++
        report(true)
        if (moments.length > 1 || moments[0] === "first") return send
        return Effect.tapError(send, (error) => (Classifier.unapplied(error) ? takeBack : Effect.void))
      })
  }
}
