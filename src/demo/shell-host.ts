import { generateKeyPairSync, type KeyObject } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { userInfo } from 'node:os';
import { join, resolve } from 'node:path';
import { verifyCertificate } from '../../proxy/ssh/certificate.js';
import type { Channel } from '../../proxy/ssh/channel.js';
import {
  blobOfLine,
  privateKeyFromText,
  privateKeyText,
  publicKeyFromBlob,
  publicKeyLine,
} from '../../proxy/ssh/keys.js';
import { Link } from '../../proxy/ssh/link.js';
import { OPEN_FAILURE, STDERR, STDOUT } from '../../proxy/ssh/messages.js';
import { exitStatus, readProgram, readSize, readTerminal, type Terminal } from '../../proxy/ssh/session-request.js';
import { Transport } from '../../proxy/ssh/ssh2/transport.js';
import { authenticate } from '../../proxy/ssh/user-auth.js';
import { encode, WireReader } from '../../proxy/ssh/wire.js';
import { systemClock } from '../../session/clock.js';
import { Refusal } from '../../session/refusal.js';
import { canMakePty, type ShellProcess, startShell } from './shell-process.js';
import type { SshTarget, SshTargetOptions } from './sshd.js';

const LOGIN_TIMEOUT_MS = 20_000;
const EXIT_CANNOT_RUN = 127;

type Start = (command: string, terminal: Terminal | undefined) => ShellProcess;

function hostKeyIn(folder: string): KeyObject {
  const file = join(folder, 'host_ed25519');
  if (!existsSync(file))
    writeFileSync(file, privateKeyText(generateKeyPairSync('ed25519').privateKey), { mode: 0o600 });
  return privateKeyFromText(readFileSync(file, 'utf8'));
}

function relay({ child, shown }: ShellProcess, channel: Channel): void {
  child.stdout.on('data', (data: Buffer) => channel.write(shown(data), STDOUT) || child.stdout.pause());
  child.stderr.on('data', (data: Buffer) => channel.write(shown(data), STDERR) || child.stderr.pause());
  child.stdin.on('drain', () => channel.resume());
  child.once('error', () => channel.close(exitStatus(EXIT_CANNOT_RUN)));
  child.once('close', (status, signal) => {
    channel.end();
    const killed = signal && { name: 'exit-signal', body: encode(signal.slice('SIG'.length), false, '', '') };
    channel.close(killed ?? exitStatus(status ?? 0));
  });
  channel.resume();
}

function serveSession(channel: Channel, start: Start): void {
  let terminal: Terminal | undefined;
  let shell: ShellProcess | undefined;

  function handle(name: string, body: Buffer): boolean {
    const program = readProgram({ name, body });
    if (name === 'window-change') shell?.resize(readSize(new WireReader(body)));
    else if (name === 'pty-req') terminal = readTerminal(body);
    else if (shell || !program || program.kind === 'subsystem') return false;
    else {
      shell = start(program.kind === 'shell' ? '' : program.text, terminal);
      relay(shell, channel);
    }
    return true;
  }

  channel.listen({
    request: (name, body, reply) => reply(handle(name, body)),
    data(keys) {
      channel.write(Buffer.from(shell?.type(keys) ?? ''));
      if (shell?.child.stdin.writableNeedDrain) channel.pause();
    },
    eof: () => terminal ?? shell?.child.stdin.end(),
    closing: () => (shell ? shell.hangUp() : channel.close()),
    close() {},
    drain() {
      shell?.child.stdout.resume();
      shell?.child.stderr.resume();
    },
  });
}

/**
 * Stands in for `sshd` where there is none: shells and commands as the current user, on loopback, for the holder of a
 * certificate from `authority`. It has no SFTP and no forwarding.
 */
export async function startShellHost(options: SshTargetOptions, pty = canMakePty()): Promise<SshTarget> {
  const home = resolve(options.folder, 'home');
  mkdirSync(home, { recursive: true, mode: 0o700 });
  const hostKey = hostKeyIn(options.folder);
  const authorities = options.authority
    .split('\n')
    .flatMap((line) => blobOfLine(line) ?? [])
    .map(publicKeyFromBlob);
  const login = userInfo().username;
  const sockets = new Set<Socket>();

  async function serve(socket: Socket): Promise<void> {
    const transport = new Transport(socket, { hostKey }, systemClock);
    socket.setTimeout(LOGIN_TIMEOUT_MS, () => socket.destroy());
    await transport.handshake();
    await authenticate(transport, {
      inspect: (blob) => verifyCertificate(blob, authorities, systemClock.now()),
      turnedAway() {},
      async admit({ certificate, userName }) {
        if (userName === login && certificate.principals[0] === login) return;
        throw new Refusal('denied', 'unknown_login', `This host has only the login ${login}.`);
      },
    });
    socket.setTimeout(0);
    new Link(transport, systemClock).listen({
      open(request) {
        if (request.type !== 'session')
          return request.refuse(OPEN_FAILURE.unknownType, 'the demo host has no forwarding');
        serveSession(request.accept(), (command, terminal) => startShell(command, terminal, home, pty));
      },
      request: (_name, _body, reply) => reply(undefined),
      closed() {},
    });
  }

  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)));
    serve(socket).catch(() => socket.destroy());
  });
  await once(server.listen(options.port, '127.0.0.1'), 'listening');
  return {
    addr: `127.0.0.1:${options.port}`,
    login,
    hostKeys: [publicKeyLine(hostKey)],
    home,
    async stop() {
      const closed = [...sockets].map((socket) => once(socket.destroy(), 'close'));
      await Promise.all([...closed, once(server.close(), 'close')]);
    },
  };
}
