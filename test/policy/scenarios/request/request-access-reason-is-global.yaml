kind: role
version: v7
metadata:
  name: asker
spec:
  allow:
    request:
      roles: [pg-admin]
---
kind: role
version: v7
metadata:
  name: nag
spec:
  options:
    request_access: reason
  allow: {}
---
kind: role
version: v7
metadata:
  name: pg-admin
spec:
  allow: {}
---
kind: policy_test
version: v1
metadata:
  name: request-access-reason-is-global
  description: "request_access: reason on any held role covers every request, and blanks are not a reason."
spec:
  user:
    name: mira
    roles: [asker, nag]
  request:
    roles: [pg-admin]
    reason: "   "
    reviews: []
  expect: refused
