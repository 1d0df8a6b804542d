kind: role
version: v7
metadata:
  name: asker
spec:
  allow:
    request:
      roles: [pg-admin, ssh-admin]
---
kind: role
version: v7
metadata:
  name: fence
spec:
  allow: {}
  deny:
    request:
      roles: [^ssh-.+$]
---
kind: role
version: v7
metadata:
  name: pg-admin
spec:
  allow: {}
---
kind: role
version: v7
metadata:
  name: ssh-admin
spec:
  allow: {}
---
kind: policy_test
version: v1
metadata:
  name: one-denied-role-fails-all
  description: A deny pattern in any role beats an allow, and one forbidden role rejects the whole request.
spec:
  user:
    name: mira
    roles: [asker, fence]
  request:
    roles: [pg-admin, ssh-admin]
    reason: ""
    reviews: []
  expect: refused
