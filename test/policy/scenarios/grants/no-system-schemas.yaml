kind: role
version: v7
metadata:
  name: read
spec:
  options:
    create_db_user_mode: keep
  allow:
    db_labels:
      "*": "*"
    db_names: ["*"]
    db_permissions:
      - match:
          object_kind: table
        permissions: [SELECT]
---
kind: db_object_import_rule
version: v1
metadata:
  name: everything
spec:
  priority: 0
  database_labels:
    - name: "*"
      values: ["*"]
  mappings:
    - match:
        table_names: ["*"]
        view_names: ["*"]
        procedure_names: ["*"]
      add_labels:
        object_kind: "{{obj.object_kind}}"
        schema: "{{obj.schema}}"
        name: "{{obj.name}}"
---
kind: policy_test
version: v1
metadata:
  name: no-system-schemas
  description: System schemas are never imported.
spec:
  user:
    name: mira
    roles: [read]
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
        schema: pg_catalog
        name: pg_authid
  expect:
    app.items: [SELECT]
