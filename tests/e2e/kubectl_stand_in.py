"""Stands in for `kubectl get` and `kubectl patch --type=json` on one HTTPRoute kept in a file."""

import argparse
import json
import pathlib
import sys

parser = argparse.ArgumentParser()
parser.add_argument("file", type=pathlib.Path)
parser.add_argument("verb", choices=["get", "patch"])
parser.add_argument("resource")
parser.add_argument("--namespace")
parser.add_argument("--output", choices=["json"])
parser.add_argument("--type", choices=["json"])
parser.add_argument("--patch", type=json.loads, default=[])
arguments = parser.parse_args()

route = json.loads(arguments.file.read_text())
if (arguments.resource != f"httproutes.gateway.networking.k8s.io/{route['metadata']['name']}"
        or arguments.namespace != route["metadata"]["namespace"]):
    sys.exit("Error from server (NotFound)")
for operation in arguments.patch:
    *parents, key = operation["path"].split("/")[1:]
    node = route
    for step in parents:
        node = node[int(step) if isinstance(node, list) else step]
    if operation["op"] == "add":
        node[key] = operation["value"]
    elif operation["op"] != "test" or node[key] != operation["value"]:
        sys.exit("The request is invalid")
if arguments.verb == "patch":
    arguments.file.write_text(json.dumps(route))
print(json.dumps(route))
