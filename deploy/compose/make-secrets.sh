#!/usr/bin/env bash
# Makes random tokens and a database password in a new folder: by default `secrets` beside this
# script, where the compose files look.
#
#   tokens        for rampartd --tokens
#   ROLE.token    the token of each role, for clients
#   postgres.env  the password, as PostgreSQL's image and libpq read it
set -euo pipefail
folder=${1:-$(dirname "${BASH_SOURCE[0]}")/secrets}

if [[ -e $folder ]]; then
  echo "$folder exists already; remove it to make new secrets" >&2
  exit 1
fi

random_secret() {
  od -An -N24 -tx1 /dev/urandom | tr -d ' \n'
}

# The folder keeps other users out. Its files are mounted one by one into containers that run as
# other users, so they must be readable by all.
mkdir -m 700 "$folder"
umask 022
for role in read write admin; do
  random_secret >"$folder/$role.token"
  echo "$role $role $(<"$folder/$role.token")" >>"$folder/tokens"
done
password=$(random_secret)
printf 'POSTGRES_PASSWORD=%s\nPGPASSWORD=%s\n' "$password" "$password" >"$folder/postgres.env"
echo "Wrote the secrets to $folder"
