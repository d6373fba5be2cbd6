// A NestJS service whose method retries. Nest needs experimentalDecorators, which Node cannot run, so compile it first:
//   npx esbuild integration/examples/nest.ts --tsconfig-raw='{"compilerOptions":{"experimentalDecorators":true}}' --outfile=integration/dist/nest.js
//   npx node integration/dist/nest.js
import "reflect-metadata"
import { Dependencies, Injectable, Module } from "@nestjs/common"
import { NestFactory } from "@nestjs/core"
import { Monitor, Policy, Retry } from "@reprise/core"

/** Stands for an SDK whose server is busy at first. */
@Injectable()
class RatesApi {
  private calls = 0

  async get(currency: string) {
    if (currency !== "EUR") throw Object.assign(new Error("no such currency"), { status: 404 })
    if (++this.calls < 3) throw Object.assign(new Error("busy"), { status: 503 })
    return 1.25
  }
}

@Injectable()
@Dependencies(RatesApi)
class Prices {
  private readonly rates: RatesApi

  constructor(rates: RatesApi) {
    this.rates = rates
  }

  @Retry.method(Policy.transient({ name: "convert", monitor: Monitor.logger(console) }))
  async convert(amount: number, currency: string) {
    return amount * (await this.rates.get(currency))
  }
}

@Module({ providers: [RatesApi, Prices] })
class Shop {}

const app = await NestFactory.createApplicationContext(Shop, { logger: false })
const prices = app.get(Prices)
console.log(`The price is ${await prices.convert(8, "EUR")}.`)
await prices.convert(8, "XYZ").catch((error: Error) => console.log(`The caller gets "${error.message}".`))
await app.close()
