import { fileURLToPath } from 'node:url';
import staticFiles from '@fastify/static';
import type { FastifyInstance } from 'fastify';
import type { Routes } from './routes.js';
import { SSO_CALLBACK_PATHS } from './schemas/sso.js';

const ROOT = fileURLToPath(new URL('../../web/', import.meta.url));

/** The first segment of each of the app's pages. Any other path stays a plain 404, for probes and typing errors. */
const SECTIONS = 'account audit databases invite login mfa presence recordings requests servers sessions'.split(' ');

/** A first visit takes five files, and later ones only the page. */
const FILES_A_MINUTE = 1200;

export async function serveWebApp(http: FastifyInstance, routes: Routes): Promise<void> {
  // In a scope of its own, so that the limit applies to nothing else.
  await http.register((scope) => serveFiles(scope.addHook('onRequest', routes.limiter(FILES_A_MINUTE))));
}

async function serveFiles(http: FastifyInstance): Promise<void> {
  // Without the wildcard, only the files that the build made have a route, so no path is ever looked up on disk.
  await http.register(staticFiles, {
    root: ROOT,
    wildcard: false,
    index: false,
    cacheControl: false,
    setHeaders(response, path) {
      const named = path.startsWith(`${ROOT}assets`);
      response.setHeader('cache-control', named ? 'public, max-age=31536000, immutable' : 'no-cache');
    },
  });
  const pages = ['/', ...SSO_CALLBACK_PATHS, ...SECTIONS.flatMap((name) => [`/${name}`, `/${name}/*`])];
  // A package's files all carry one date, and the page keeps its length from one release to the next.
  for (const path of pages)
    http.get(path, (_request, reply) => reply.sendFile('index.html', { etag: false, lastModified: false }));
}
