import type { FastifyInstance } from 'fastify';

export type Readiness = 'ok' | 'starting' | 'draining';

/** Outside the route table: a balancer asks often, and must never meet a rate limit. */
export function serveHealth(app: FastifyInstance, readiness: () => Readiness): void {
  app.get('/healthz', () => ({ status: 'ok' }));
  app.get('/readyz', (_request, reply) => {
    const status = readiness();
    return reply
      .code(status === 'ok' ? 200 : 503)
      .header('cache-control', 'no-store')
      .send({ status });
  });
}
