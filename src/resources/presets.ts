const READ = ['list', 'read'];
const WRITE = ['list', 'create', 'read', 'update', 'delete'];
const EVERYTHING = { '*': ['*'] };

function preset(name: string, description: string, spec: object): object {
  return { kind: 'role', version: 'v8', metadata: { name, description }, spec };
}

/** Created at start-up when there is no role of that name. One that has been edited is left alone. */
export const PRESET_ROLES: readonly object[] = [
  preset('access', 'Reach every node and database, with the logins and database users in your own traits', {
    options: { forward_agent: true },
    allow: {
      logins: ['{{internal.logins}}'],
      node_labels: EVERYTHING,
      db_labels: EVERYTHING,
      db_users: ['{{internal.db_users}}'],
      db_names: ['{{internal.db_names}}'],
      db_roles: ['{{internal.db_roles}}'],
      rules: [{ resources: ['session'], verbs: READ, where: 'contains(session.participants, user.metadata.name)' }],
    },
  }),
  preset('editor', 'Change resources, and decide access requests', {
    allow: {
      rules: [
        { resources: ['role', 'user', 'oidc', 'cluster_auth_preference', 'lock', 'access_request'], verbs: WRITE },
        { resources: ['node', 'db', 'db_object_import_rule', 'token'], verbs: WRITE },
        { resources: ['cert_authority'], verbs: ['rotate'] },
      ],
    },
  }),
  preset('auditor', 'Read the audit log, list live sessions, and play recordings', {
    allow: { rules: [{ resources: ['event', 'session', 'session_tracker'], verbs: READ }] },
  }),
];

const OBJECT_FIELDS = ['protocol', 'database_service_name', 'object_kind', 'database', 'schema', 'name'];

/** Created at start-up when there is no import rule at all. */
export const IMPORT_ALL_OBJECTS: object = {
  kind: 'db_object_import_rule',
  version: 'v1',
  metadata: { name: 'import_all_objects' },
  spec: {
    priority: 0,
    database_labels: [{ name: '*', values: ['*'] }],
    mappings: [
      {
        match: { table_names: ['*'] },
        add_labels: Object.fromEntries(OBJECT_FIELDS.map((field) => [field, `{{obj.${field}}}`])),
      },
    ],
  },
};
