kind: role
version: v7
metadata:
  name: r
spec:
  options:
    create_db_user_mode: keep
  allow:
    db_labels:
      "*": "*"
    db_names: ["*"]
    db_permissions:
      - match:
          schema: app
        permissions: [SELECT]
      - match: {}
        permissions: [DELETE]
      - match:
          squad: "*"
        permissions: [INSERT]
---
kind: db_object_import_rule
version: v1
metadata:
  name: one
spec:
  priority: 0
  database_labels:
    - name: "*"
      values: ["*"]
  mappings:
    - match:
        table_names: ["*"]
      add_labels:
        squad: retail
---
kind: policy_test
version: v1
metadata:
  name: no-implicit-labels
  description: Objects carry only labels that rules add; without a schema label a schema match finds nothing, and an empty match finds nothing.
spec:
  user:
    name: mira
    roles: [r]
  grants:
    database:
      name: pg-east
      labels:
        stage: live
    db_name: shop
    objects:
      - kind: table
        schema: app
        name: items
  expect:
    app.items: [INSERT]
