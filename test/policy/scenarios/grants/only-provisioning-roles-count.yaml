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
kind: role
version: v7
metadata:
  name: append
spec:
  options:
    create_db_user: true
  allow:
    db_labels:
      "*": "*"
    db_names: ["*"]
    db_permissions:
      - match:
          name: carts
        permissions: [INSERT]
---
kind: role
version: v7
metadata:
  name: no-mode
spec:
  allow:
    db_labels:
      "*": "*"
    db_names: ["*"]
    db_permissions:
      - match:
          object_kind: table
        permissions: [DELETE]
---
kind: role
version: v7
metadata:
  name: elsewhere
spec:
  options:
    create_db_user_mode: keep
  allow:
    db_labels:
      stage: test
    db_names: ["*"]
    db_permissions:
      - match:
          object_kind: table
        permissions: [UPDATE]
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
  name: only-provisioning-roles-count
  description: Grants are the union over roles that both enable provisioning and match the database; others add nothing.
spec:
  user:
    name: mira
    roles: [read, append, no-mode, elsewhere]
  grants:
    database:
      name: pg-east
      labels:
        stage: live
    db_name: shop
    objects:
      - kind: table
        schema: app
        name: carts
      - kind: table
        schema: app
        name: items
  expect:
    app.carts: [INSERT, SELECT]
    app.items: [SELECT]
