import 'asciinema-player/dist/bundle/asciinema-player.css';
import { create } from 'asciinema-player';
import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { printable } from '../../../session/printable.js';
import type { Recording } from '../../api/schemas/recordings.js';
import { get, route, send, withQuery } from '../api.js';
import { Command } from '../components/command.js';
import { Chips, Facts } from '../components/data.js';
import { Tabs } from '../components/form.js';
import { Icon } from '../components/icon.js';
import { Page, Panel } from '../components/page.js';
import { Loaded, Notice } from '../components/states.js';
import { dateTime, duration } from '../format.js';
import { useLoad } from '../hooks.js';
import { Completeness } from './recordings.js';

/** The player holds the whole recording in memory, several times over. */
const LARGEST_PLAYABLE_BYTES = 64 * 1024 * 1024;

const castPath = (id: string): string => route`/v1/recordings/${id}/cast`;

const SPEEDS = [
  ['1', '1×'],
  ['2', '2×'],
  ['4', '4×'],
  ['16', '16×'],
] as const;

function Player({ cast }: { cast: string }): VNode {
  const box = useRef<HTMLDivElement>(null);
  const position = useRef(0);
  const [speed, setSpeed] = useState('1');
  // The player's speed is fixed when it is made, so another takes over at the same moment.
  useEffect(() => {
    if (!box.current) return undefined;
    const player = create({ data: cast }, box.current, {
      autoPlay: true,
      controls: true,
      fit: 'both',
      speed: Number(speed),
      startAt: position.current,
      terminalFontFamily: getComputedStyle(box.current).getPropertyValue('--mono'),
    });
    return () => {
      const reached = player.getCurrentTime();
      position.current = reached < (player.getDuration() ?? 0) ? reached : 0;
      player.dispose();
    };
  }, [cast, speed]);
  return (
    <>
      <div class="player" ref={box} />
      <Tabs<string> label="Speed" tabs={SPEEDS} chosen={speed} onChoose={setSpeed} />
    </>
  );
}

function Playback({ id }: { id: string }): VNode {
  const cast = useLoad(id, async () => (await send('GET', castPath(id))).text());
  return <Loaded load={cast}>{(text) => <Player cast={text} />}</Loaded>;
}

export function RecordingPage({ id }: { id: string }): VNode {
  const load = useLoad(id, () => get<Recording>(route`/v1/recordings/${id}`));
  const { value } = load;
  const actions = value && (
    <>
      <a class="button" href={withQuery('/audit', { sid: id })}>
        <Icon name="list" />
        Audit events
      </a>
      <a class="button" href={castPath(id)} download={`${id}.cast`}>
        <Icon name="download" />
        Download
      </a>
    </>
  );
  return (
    <Page
      title={value ? `${value.user} on ${value.target}` : 'Recording'}
      back={['/recordings', 'Recordings']}
      badge={value && <Completeness {...value} />}
      actions={actions}
    >
      <Loaded load={load}>
        {(recording) => (
          <>
            {recording.bytes > LARGEST_PLAYABLE_BYTES ? (
              <Notice tone="neutral">
                This recording is too large for a browser. Play it in a terminal, with the command below.
              </Notice>
            ) : (
              <Playback id={id} />
            )}
            <Panel title="Details">
              <Facts
                facts={{
                  Login: printable(`${recording.login}@${recording.target}`),
                  Command: recording.command && <code>{printable(recording.command)}</code>,
                  Participants: <Chips items={recording.participants} />,
                  Started: dateTime(recording.started),
                  Length: duration(recording.duration * 1000),
                  'SHA-256': <code>{recording.sha256}</code>,
                }}
              />
              <Command text={`chaperone play ${recording.id}`} />
            </Panel>
          </>
        )}
      </Loaded>
    </Page>
  );
}
