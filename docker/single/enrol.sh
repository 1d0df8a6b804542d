set -eu
data=${DATA:-/var/lib/chaperone} trust=${TRUST:-/trust}
chaperone auth export --type ssh-target --data-dir "$data" > "$trust/ssh-target.pub"
chaperone auth export --type db-client --data-dir "$data" > "$trust/db-client.crt"
# The file ends with the key ca_cert, whose text follows here.
{ cat "$(dirname "$0")/resources.yaml"; sed 's/^/      /' "$trust/orders.crt"; } | chaperone create --force -f - --data-dir "$data"
