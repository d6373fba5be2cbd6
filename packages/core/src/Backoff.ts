// So that a program which installs only this package can import the module by itself.
export * from "@reprise/schedules/Backoff"
