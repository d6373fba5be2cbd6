// A Worker's timers and sockets belong to one request, and end with it. So each test is a request of its own.
import { runAll } from "./harness.js"
import "./runners.js"
import "./http.js"

const jobs = []

const apartIn = (self) => async (work) => {
  const job = { work }
  await self.fetch(`http://self/${jobs.push(job) - 1}`)
  if (job.outcome.status === "rejected") throw job.outcome.reason
  return job.outcome.value
}

export default {
  test: (_, env) => runAll(apartIn(env.self)),
  async fetch(request) {
    const job = jobs[new URL(request.url).pathname.slice(1)]
    const [outcome] = await Promise.allSettled([(async () => job.work())()])
    job.outcome = outcome
    return new Response()
  }
}
