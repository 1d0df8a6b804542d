import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Assertion, AssertionOptions, PasskeyRow, RegistrationOptions } from '../../api/schemas/passkeys.js';
import { get, post } from '../api.js';
import { useCluster, useMe } from '../cluster.js';
import { Button } from '../components/button.js';
import { Command } from '../components/command.js';
import { Chips, Facts, When } from '../components/data.js';
import { Dialog } from '../components/dialog.js';
import { Tabs } from '../components/form.js';
import { Icon } from '../components/icon.js';
import { Page, Panel } from '../components/page.js';
import { PasskeyButton, PasskeyName } from '../components/passkey-button.js';
import { Empty, Loaded } from '../components/states.js';
import { useLoad } from '../hooks.js';
import { applyTheme, savedTheme, type Theme } from '../theme.js';
import { assertPasskey, createPasskey } from '../webauthn.js';
import { SsoButton } from './sign-in.js';

async function freshAssertion(remove?: string): Promise<Assertion> {
  return assertPasskey(await post<AssertionOptions>('/v1/passkeys/challenge', { remove }));
}

/** Two prompts, and so two clicks: an existing passkey vouches, then the new one is made. */
function AddPasskey({ first, onDone }: { first: boolean; onDone(): void }): VNode {
  const { connectors } = useCluster();
  const me = useMe();
  const [name, setName] = useState('');
  const [options, setOptions] = useState<RegistrationOptions>();
  const connector = connectors.find((candidate) => candidate.name === me.connector);

  async function vouch(): Promise<void> {
    setOptions(await post<RegistrationOptions>('/v1/passkeys/options', { response: await freshAssertion() }));
  }
  async function create(): Promise<void> {
    const response = await createPasskey(options ?? (await post<RegistrationOptions>('/v1/passkeys/options')));
    // The challenge is spent whatever the answer, so another attempt starts again.
    await post('/v1/passkeys', { response, name: name.trim() || undefined }).finally(() => setOptions(undefined));
    onDone();
  }

  function step(): VNode {
    if (first && !me.recent && connector) {
      return (
        <>
          <p class="muted">Sign in again first, to prove that it is you. Then add the passkey within five minutes.</p>
          <SsoButton {...connector} />
        </>
      );
    }
    if (!first && !options) {
      return (
        <>
          <p class="muted">First prove that it is you, with a passkey that you already have.</p>
          <PasskeyButton run={vouch}>Verify with an existing passkey</PasskeyButton>
        </>
      );
    }
    return (
      <PasskeyButton run={create} field={<PasskeyName value={name} onChange={setName} />}>
        Create the passkey
      </PasskeyButton>
    );
  }
  return (
    <Dialog title="Add a passkey" onClose={onDone}>
      <div class="stack">{step()}</div>
    </Dialog>
  );
}

function RemovePasskey({ passkey, onDone }: { passkey: PasskeyRow; onDone(): void }): VNode {
  async function remove(): Promise<void> {
    await post('/v1/passkeys/remove', { id: passkey.id, response: await freshAssertion(passkey.id) });
    onDone();
  }
  return (
    <Dialog title={`Remove “${passkey.name}”?`} onClose={onDone}>
      <div class="stack">
        <p class="muted">It stops working at once, and other browsers that signed in with it are signed out.</p>
        <PasskeyButton run={remove}>Verify and remove</PasskeyButton>
      </div>
    </Dialog>
  );
}

function Passkeys(): VNode {
  const { refresh } = useCluster();
  const { connector } = useMe();
  const passkeys = useLoad('passkeys', () => get<PasskeyRow[]>('/v1/passkeys'));
  const [open, setOpen] = useState<'add' | PasskeyRow>();
  function close(): void {
    setOpen(undefined);
    void passkeys.reload();
  }
  const add = (
    <Button icon="plus" disabled={!passkeys.value} onClick={() => refresh().then(() => setOpen('add'))}>
      Add a passkey
    </Button>
  );
  return (
    <Panel title="Passkeys" actions={add}>
      <Loaded load={passkeys}>
        {(rows) => (
          <>
            {rows.length === 0 && (
              <Empty icon="key" title="No passkey yet">
                <p>You need one for presence checks, and for connections that require MFA.</p>
              </Empty>
            )}
            <ul class="entries">
              {rows.map((row) => (
                <li key={row.id}>
                  <span class="named">
                    <Icon name="key" />
                    <span>
                      {row.name}
                      <small>
                        {row.synced ? 'Synced' : 'On one device'} · added <When time={row.added} />
                        {row.last_used && (
                          <>
                            {' '}
                            · used <When time={row.last_used} />
                          </>
                        )}
                      </small>
                    </span>
                  </span>
                  <Button
                    label={`Remove ${row.name}`}
                    disabled={rows.length === 1 && !connector}
                    onClick={() => setOpen(row)}
                  >
                    Remove
                  </Button>
                </li>
              ))}
            </ul>
            {rows.length === 1 && !connector && (
              <small>Add a second one, so that losing a device does not lock you out.</small>
            )}
          </>
        )}
      </Loaded>
      {open === 'add' && <AddPasskey first={passkeys.value?.length === 0} onDone={close} />}
      {typeof open === 'object' && <RemovePasskey passkey={open} onDone={close} />}
    </Panel>
  );
}

const THEME_NAMES = [
  ['system', 'System'],
  ['light', 'Light'],
  ['dark', 'Dark'],
] as const;

export function AccountPage(): VNode {
  const { proxy, ca_pin } = useCluster();
  const me = useMe();
  const [theme, setTheme] = useState(savedTheme);
  function choose(chosen: Theme): void {
    applyTheme(chosen);
    setTheme(chosen);
  }
  return (
    <Page title="Account" lead="Who you are here, and how you prove it.">
      <div class="columns">
        <div class="stack">
          <Passkeys />
          <Panel title="Command line">
            <p class="muted">Log in once, then use your own ssh and psql.</p>
            <Command text={`chaperone login --proxy ${proxy} --ca-pin ${ca_pin}`} />
          </Panel>
        </div>
        <div class="stack">
          <Panel title="Profile">
            <Facts
              facts={{
                User: me.user,
                Roles: <Chips items={me.roles} />,
                'Signs in with': me.connector ?? 'A passkey',
                'Sign-in ends': <When time={me.expires} />,
              }}
            />
          </Panel>
          <Panel title="Appearance">
            <Tabs label="Theme" tabs={THEME_NAMES} chosen={theme} onChoose={choose} />
          </Panel>
        </div>
      </div>
    </Page>
  );
}
