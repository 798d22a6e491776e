#!/usr/bin/env bash
# Runs `rampart demo` against a server of its own, on loopback and a temporary folder.
set -euo pipefail

usage() {
  cat <<'END'
Usage: linkedin.sh BIN_DIR [--keep] [OPTION...]

  --keep      leave the server and its dashboard up until Ctrl-C
  --seed N    draw other outcomes; see `rampart demo --help` for further options
END
}

(($#)) || { usage >&2; exit 2; }
bin=$1
shift
keep=false
options=()
for option in "$@"; do
  case $option in
    --keep) keep=true ;;
    -h | --help) usage; exit ;;
    *) options+=("$option") ;;
  esac
done

# Settings meant for a real server must not reach this one, nor send the demo to that one.
unset "${!RAMPART_@}"

folder=$(mktemp -d -t rampart-demo.XXXXXX)
server=
clean_up() {
  if [[ $server ]]; then
    kill "$server" 2>/dev/null || true
    wait "$server" || true
  fi
  rm -rf "$folder"
}
trap clean_up EXIT

"$bin/rampartd" --listen 127.0.0.1:0 --http-listen 127.0.0.1:0 --data-dir "$folder/data" \
  --address-file "$folder/addresses" >"$folder/log" 2>&1 &
server=$!
until [[ -s $folder/addresses ]]; do
  kill -0 "$server" 2>/dev/null || { cat "$folder/log" >&2; exit 1; }
  sleep 0.05
done
address() { sed -n "s/^$1 //p" "$folder/addresses"; }

"$bin/rampart" demo --server "$(address grpc)" "${options[@]}"

if $keep; then
  trap "exit 0" INT TERM
  cat <<END

Dashboard:  http://$(address http)/
Try:        $bin/rampart list --server $(address grpc)
Ctrl-C stops the server and removes its data.
END
  wait "$server"
fi
