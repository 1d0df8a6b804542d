import { existsSync } from 'node:fs';
import { MessageChannel, type MessagePort, parentPort, Worker, workerData } from 'node:worker_threads';
import { messageOf, Refusal } from '../../session/refusal.js';

type Methods<S> = { [Name in keyof S]: (...args: never[]) => unknown };

/** A service on another thread. Calls start there in the order in which they were made. */
export interface Thread<S extends Methods<S>> {
  call<Name extends keyof S>(method: Name, ...args: Parameters<S[Name]>): Promise<Awaited<ReturnType<S[Name]>>>;
  stop(): Promise<void>;
}

interface Request {
  id: number;
  method: string;
  args: unknown[];
}

type Failure = { message: string; refusal?: Pick<Refusal, 'kind' | 'code' | 'hint'> };
type Reply = { id: number; result?: unknown; failure?: Failure };
type Service = Record<string, (...args: unknown[]) => unknown>;

/** These threads keep little, and a young generation of the default size would cost each of them 48 MiB. */
const YOUNG_GENERATION_MB = 8;

function failureOf(error: unknown): Failure {
  if (!(error instanceof Refusal)) return { message: messageOf(error) };
  return { message: error.message, refusal: { kind: error.kind, code: error.code, hint: error.hint } };
}

function errorOf({ message, refusal }: Failure): Error {
  return refusal ? new Refusal(refusal.kind, refusal.code, message, { hint: refusal.hint }) : new Error(message);
}

function host(port: MessagePort, module: string, options: unknown): void {
  const service: Promise<Service> = import(module).then((loaded) => loaded.createService(options));
  service.catch(() => {});
  port.on('message', async ({ id, method, args }: Request) => {
    try {
      port.postMessage({ id, result: await (await service)[method]?.(...args) });
    } catch (error) {
      port.postMessage({ id, failure: failureOf(error) });
    }
  });
}

/** A worker cannot load TypeScript, so when the program runs from source the service shares the caller's thread. */
function connect(module: URL, options: unknown): Worker | MessagePort {
  if (existsSync(module)) {
    return new Worker(new URL(import.meta.url), {
      workerData: { serviceModule: module.href, options },
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
    });
  }
  const { port1, port2 } = new MessageChannel();
  host(port2, module.href.replace(/\.js$/, '.ts'), structuredClone(options));
  return port1;
}

/** `module` exports `createService(options)`. If the thread dies, every call rejects. */
export function startThread<S extends Methods<S>>(module: URL, options: unknown): Thread<S> {
  const port = connect(module, options);
  const waiting = new Map<number, { resolve(result: never): void; reject(error: Error): void }>();
  let lastId = 0;
  let ended: Error | undefined;

  function end(reason: Error): void {
    ended ??= reason;
    for (const { reject } of waiting.values()) reject(ended);
    waiting.clear();
  }

  port.on('error', end);
  port.on('exit', () => end(new Error('The thread has ended.')));
  port.on('message', ({ id, result, failure }: Reply) => {
    if (failure) waiting.get(id)?.reject(errorOf(failure));
    else waiting.get(id)?.resolve(result as never);
    waiting.delete(id);
  });

  return {
    call: (method, ...args) =>
      new Promise((resolve, reject) => {
        if (ended) throw ended;
        port.postMessage({ id: ++lastId, method, args });
        waiting.set(lastId, { resolve, reject });
      }),
    async stop() {
      end(new Error('The thread was stopped.'));
      if (port instanceof Worker) await port.terminate();
      else port.close();
    },
  };
}

if (parentPort && workerData?.serviceModule) host(parentPort, workerData.serviceModule, workerData.options);
