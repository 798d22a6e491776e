// Usage: flagd_provider.mjs HOST:PORT USERS SELECTOR
// Connects the OpenFeature flagd provider. For each flag name on standard input, prints which of
// the users get the treatment, as one line of JSON.
import { createInterface } from "node:readline";
import { FlagdProvider } from "@openfeature/flagd-provider";
import { OpenFeature } from "@openfeature/server-sdk";

const [address, users, selector] = process.argv.slice(2);
const [host, port] = address.split(":");
await OpenFeature.setProviderAndWait(
  new FlagdProvider({
    resolverType: "in-process",
    host,
    port: Number(port),
    selector,
    deadlineMs: 60000,
    retryBackoffMs: 100,
    retryBackoffMaxMs: 200,
  }),
);
const client = OpenFeature.getClient();

for await (const flag of createInterface({ input: process.stdin })) {
  const treated = [];
  let errors = 0;
  for (let user = 0; user < Number(users); user++) {
    const result = await client.getBooleanDetails(flag, false, { targetingKey: `user-${user}` });
    if (result.errorCode) errors++;
    if (result.value) treated.push(user);
    if (errors) break;
  }
  console.log(JSON.stringify({ treated, known: errors === 0 }));
}
process.exit(0);
