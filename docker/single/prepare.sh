set -eu
cd /trust
if [ ! -f orders.key ]; then
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 3650 -subj /CN=orders \
    -addext subjectAltName=DNS:orders -keyout orders.key -out orders.crt
  openssl rand -hex 24 > superuser-password
  chown postgres orders.key superuser-password
  chmod 600 orders.key superuser-password
fi
chown 1000 .
