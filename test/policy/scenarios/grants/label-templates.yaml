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
          db: in-shop-db
          svc: pg-east
        permissions: [select, Insert]
---
kind: db_object_import_rule
version: v1
metadata:
  name: tpl
spec:
  priority: 0
  database_labels:
    - name: "*"
      values: ["*"]
  mappings:
    - match:
        table_names: ["*"]
      add_labels:
        db: "  in-{{ obj.database }}-db "
        svc: "{{obj.database_service_name}}"
---
kind: policy_test
version: v1
metadata:
  name: label-templates
  description: obj.database is the Postgres database, obj.database_service_name the resource; outer spaces are trimmed and privilege case is irrelevant.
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
    app.items: [INSERT, SELECT]
