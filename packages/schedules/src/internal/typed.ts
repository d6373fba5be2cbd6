// The cast between the untyped internals and the typed public API.

/**
 * Gives a value the type that its public signature states. The internals carry no error, result or service types, so
 * this is the one cast at that border, and the type tests check the signatures.
 */
export const typed = <Public>(value: unknown): Public => value as Public
