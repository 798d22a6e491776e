// Checks Kubernetes objects against their published schemas. Reads a JSON list of objects on
// standard input, and prints a list with each one's error, or null.
import { readFileSync } from "node:fs";

const packages = {
  "argoproj.io": "@kubernetes-models/argo-rollouts",
  "gateway.networking.k8s.io": "@kubernetes-models/gateway-api",
};

async function check(object) {
  const owner = packages[object.apiVersion.split("/")[0]] ?? "kubernetes-models";
  const models = await import(`${owner}/${object.apiVersion}/${object.kind}`);
  try {
    new models[object.kind](object).validate();
    return null;
  } catch (error) {
    return error.message;
  }
}

const errors = [];
for (const object of JSON.parse(readFileSync(0, "utf8"))) errors.push(await check(object));
console.log(JSON.stringify(errors));
