import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { COMMANDS } from '../../src/cli/commands.js';
import { buildProgram } from '../../src/cli/program.js';
import { chaperone, EXECUTABLE, run, temporaryFolder } from '../support/processes.js';

const env = { CHAPERONE_HOME: temporaryFolder() };
const withDescendants = (command) => [command, ...command.commands.flatMap(withDescendants)];

test.each(COMMANDS.map(({ name }) => name))('%s, and each command under it, has help with an example', async (name) => {
  const program = await buildProgram([name]);
  for (const command of withDescendants(program.commands.find((each) => each.name() === name))) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(command.description(), command.name()).not.toBe('');
    expect(help, command.name()).toMatch(new RegExp(`Examples?:\\n.*chaperone ${name}\\b`, 's'));
  }
});

test('wrong usage exits with 2 and a suggestion; a failure with 1, what to do, and no stack', async () => {
  expect(await chaperone(['sesions'], { env })).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('Did you mean sessions?'),
  });
  expect(await chaperone(['auth', 'export', '--type', 'x'], { env })).toMatchObject({ status: 2 });
  expect(await chaperone([], { env })).toMatchObject({ status: 2 });
  expect(await chaperone(['--version'], { env })).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^\d+\.\d+\.\d+\n$/),
  });
  expect(await chaperone(['ls'], { env })).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^error: You are not logged in.\nRun "chaperone login[^\n]*\n$/),
  });
  expect(await chaperone(['get', 'role', '--data-dir', env.CHAPERONE_HOME])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^error: No server is running on .*\nStart one[^\n]*\n$/),
  });
});

test.each([
  ['{"version":2,"proxy":"a:1"}', 'written by a newer release'],
  ['{"vers', 'Cannot read'],
])('a client home with the profile %s is refused with its cause', async (profile, cause) => {
  const home = temporaryFolder();
  writeFileSync(join(home, 'profile.json'), profile);
  expect(await chaperone(['ls'], { env: { CHAPERONE_HOME: home } })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(cause),
  });
});

test('bash completes commands, options and their choices', async () => {
  const bin = join(temporaryFolder(), 'bin');
  mkdirSync(bin);
  symlinkSync(EXECUTABLE, join(bin, 'chaperone'));
  const script = `eval "$(chaperone completion bash)"
    try() { COMP_WORDS=(chaperone "$@"); COMP_CWORD=$#; _chaperone; echo "\${COMPREPLY[@]}"; }
    try se; try auth ro; try auth export --t; try join x --mode ''; try get ro`;
  const { stdout } = await run('bash', ['-c', script], { env: { PATH: `${bin}:${process.env.PATH}` } });
  expect(
    stdout
      .trim()
      .split('\n')
      .map((line) => line.split(' ').sort()),
  ).toEqual([['serve', 'sessions'], ['rotate'], ['--type'], ['moderator', 'observer', 'peer'], ['role']]);
});

test('serve exits, and says why, when it fails halfway through its start', async () => {
  const config = join(temporaryFolder(), 'chaperone.yaml');
  writeFileSync(config, 'listen: 127.0.0.1:0\ntls: { cert_file: tls.crt, key_file: tls.key }\n');
  expect(await chaperone(['serve', '--config', config], { env })).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/Cannot use .*tls\.crt/),
  });
});
