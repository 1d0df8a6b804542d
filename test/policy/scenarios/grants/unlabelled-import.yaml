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
          "*": "*"
        permissions: [SELECT]
---
kind: db_object_import_rule
version: v1
metadata:
  name: bare
spec:
  priority: 0
  database_labels:
    - name: "*"
      values: ["*"]
  mappings:
    - match:
        table_names: [items]
---
kind: policy_test
version: v1
metadata:
  name: unlabelled-import
  description: An object that ends up with no labels is not imported, so even '*':'*' misses it.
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
      - kind: table
        schema: app
        name: carts
  expect: {}
