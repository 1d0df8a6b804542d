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
          level: write
        permissions: [UPDATE]
      - match:
          level: read
          squad: retail
        permissions: [SELECT]
---
kind: db_object_import_rule
version: v1
metadata:
  name: a-strong
spec:
  priority: 70
  database_labels:
    - name: "*"
      values: ["*"]
  mappings:
    - match:
        table_names: [items]
      add_labels:
        level: read
---
kind: db_object_import_rule
version: v1
metadata:
  name: b-weak
spec:
  priority: 5
  database_labels:
    - name: "*"
      values: ["*"]
  mappings:
    - match:
        table_names: ["*"]
      add_labels:
        level: write
        squad: retail
---
kind: policy_test
version: v1
metadata:
  name: priority-per-label
  description: Higher priority wins per label key whatever the list order; other keys from the lower rule survive.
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
  expect:
    app.items: [SELECT]
    app.carts: [UPDATE]
