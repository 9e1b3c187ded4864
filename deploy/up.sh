#!/bin/sh
# Starts InfluxDB and Grafana and waits until both are healthy. Safe to repeat.
set -eu
cd "$(dirname "$0")"

if ! docker compose version >/dev/null 2>&1; then
    echo "This needs Docker with its Compose plugin: https://docs.docker.com/compose/install/" >&2
    exit 1
fi

# The volumes keep the secrets of their first start, so an existing file is never replaced.
if [ ! -s .env ]; then
    umask 077
    for name in INFLUXDB_V2_TOKEN INFLUXDB_PASSWORD GRAFANA_PASSWORD; do
        secret=$(od -An -v -N24 -tx1 /dev/urandom | tr -d ' \n')
        echo "$name=${secret:?cannot read random bytes}"
    done >.env.new
    mv .env.new .env
fi

# Compose would prefer a variable of the calling shell, such as another server's token.
unset INFLUXDB_V2_TOKEN INFLUXDB_PASSWORD GRAFANA_PASSWORD
docker compose up --detach --wait

cat <<END

Grafana:  http://localhost:3000 (user admin, GRAFANA_PASSWORD in $PWD/.env)
InfluxDB: http://localhost:8086 (organization and bucket twoloop)

Give twoloop the token, then send a stored run or add [influxdb] to a study:
  export \$(grep INFLUXDB_V2_TOKEN "$PWD/.env")
  twoloop publish DIR --url http://localhost:8086 --bucket twoloop
END
