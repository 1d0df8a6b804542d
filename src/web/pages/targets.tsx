import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { DatabaseRow, NodeRow } from '../../api/schemas/resources.js';
import { shellWord } from '../../cli/output.js';
import { get, route } from '../api.js';
import { useMe } from '../cluster.js';
import { Button } from '../components/button.js';
import { Command } from '../components/command.js';
import { Chips, Labels, Table } from '../components/data.js';
import { Dialog } from '../components/dialog.js';
import { Field } from '../components/form.js';
import { Icon, type IconName } from '../components/icon.js';
import { Page } from '../components/page.js';
import { Empty, Loaded, Notice } from '../components/states.js';
import { useLoad } from '../hooks.js';

type Target = Pick<NodeRow, 'name' | 'description' | 'labels'>;

function matches({ name, description, labels }: Target, search: string): boolean {
  const pairs = Object.entries(labels).map(([key, value]) => `${key}=${value} ${key}:${value}`);
  const text = [name, description, ...pairs].join(' ').toLowerCase();
  return search
    .toLowerCase()
    .split(/[\s,]+/)
    .every((word) => text.includes(word));
}

function Name({ icon, target }: { icon: IconName; target: Target }): VNode {
  return (
    <span class="named">
      <Icon name={icon} />
      <span>
        {target.name}
        {target.description && <small>{target.description}</small>}
      </span>
    </span>
  );
}

interface TargetsProps<Row> {
  title: string;
  noun: string;
  icon: IconName;
  path: string;
  columns: Readonly<Record<string, (row: Row) => ComponentChildren>>;
  connect(row: Row): VNode;
}

function Targets<Row extends Target>({ title, noun, icon, path, columns, connect }: TargetsProps<Row>): VNode {
  const { roles, requests } = useMe();
  const load = useLoad(JSON.stringify([path, roles, requests]), () => get<Row[]>(path));
  const [search, setSearch] = useState('');
  const [chosen, setChosen] = useState<Row>();

  function listing(rows: Row[]): VNode {
    const found = rows.filter((row) => matches(row, search));
    return (
      <>
        <Field label="Search" placeholder="A name, or a label such as env=prod" value={search} onChange={setSearch} />
        {found.length === 0 ? (
          <Empty icon="search" title={`No ${noun} matches`} />
        ) : (
          <Table
            label={title}
            rows={found}
            keyOf={(row) => row.name}
            columns={{
              Name: (row) => <Name icon={icon} target={row} />,
              Labels: (row) => <Labels labels={row.labels} />,
              ...columns,
              Actions: (row) => (
                <Button label={`Connect to ${row.name}`} onClick={() => setChosen(row)}>
                  Connect
                </Button>
              ),
            }}
          />
        )}
      </>
    );
  }
  const none = (
    <Empty icon={icon} title={`You can reach no ${noun} yet`}>
      <p>Either none is enrolled, or your roles allow none. You may be able to ask for access.</p>
      <a class="button" href="/requests/new">
        Request access
      </a>
    </Empty>
  );
  return (
    <Page title={title} lead={`Every ${noun} that your roles let you reach.`}>
      <Loaded load={load}>{(rows) => (rows.length === 0 ? none : listing(rows))}</Loaded>
      {chosen && (
        <Dialog title={`Connect to ${chosen.name}`} onClose={() => setChosen(undefined)}>
          <div class="stack">
            {connect(chosen)}
            <small>
              The command needs <code>chaperone login</code> first: see <a href="/account">your account</a>.
            </small>
          </div>
        </Dialog>
      )}
    </Page>
  );
}

/** A choice among the allowed names, or free text when any name is allowed. */
function NameField(props: { label: string; allowed: string[]; value: string; onChange(value: string): void }): VNode {
  const { allowed, ...field } = props;
  const names = allowed.filter((name) => name !== '*');
  if (names.length < allowed.length || names.length === 0) return <Field {...field} suggestions={names} />;
  return <Field {...field} choices={names.map((name) => [name, name])} />;
}

const firstOf = (allowed: string[]): string => allowed.find((name) => name !== '*') ?? '';

function ConnectToServer({ node }: { node: NodeRow }): VNode {
  const [login, setLogin] = useState(firstOf(node.logins));
  if (node.logins.length === 0) return <Notice tone="warn">Your roles give you no login on this server.</Notice>;
  return (
    <>
      <NameField label="Login" allowed={node.logins} value={login} onChange={setLogin} />
      <Command text={`chaperone ssh ${shellWord(`${login}@${node.name}`)}`} />
      <a class="button primary" href={route`/servers/${node.name}/${login}`}>
        <Icon name="terminal" />
        Open a terminal in the browser
      </a>
    </>
  );
}

function ConnectToDatabase({ database }: { database: DatabaseRow }): VNode {
  const [user, setUser] = useState(firstOf(database.users));
  const [name, setName] = useState(firstOf(database.names));
  const flags = [...(user ? ['--db-user', user] : []), ...(name ? ['--db-name', name] : [])];
  const rest = [database.name, ...flags].map(shellWord).join(' ');
  return (
    <>
      <div class="fields">
        <NameField label="Database user" allowed={database.users} value={user} onChange={setUser} />
        <NameField label="Database name" allowed={database.names} value={name} onChange={setName} />
      </div>
      <Command text={`chaperone db connect ${rest}`} />
      {database.provisioning && (
        <Notice tone="neutral">Your account there has its privileges only while you are connected.</Notice>
      )}
      {database.mfa && <Notice tone="neutral">This database asks for your passkey when you connect.</Notice>}
    </>
  );
}

export function ServersPage(): VNode {
  return (
    <Targets<NodeRow>
      title="Servers"
      noun="server"
      icon="server"
      path="/v1/nodes"
      columns={{ Logins: (row) => <Chips items={row.logins} /> }}
      connect={(row) => <ConnectToServer node={row} />}
    />
  );
}

export function DatabasesPage(): VNode {
  return (
    <Targets<DatabaseRow>
      title="Databases"
      noun="database"
      icon="database"
      path="/v1/databases"
      columns={{ Users: (row) => <Chips items={row.users} />, Databases: (row) => <Chips items={row.names} /> }}
      connect={(row) => <ConnectToDatabase database={row} />}
    />
  );
}
