import { z } from 'zod';
import type { DescribedRoute } from './route-table.js';

type Json = Record<string, unknown>;

const ERROR = z.object({
  error: z.object({ kind: z.string(), code: z.string(), message: z.string(), hint: z.string().optional() }),
});

function jsonSchema(schema: z.ZodType, io: 'input' | 'output'): Json {
  const { $schema: _dialect, ...rest } = z.toJSONSchema(schema, { io, unrepresentable: 'any' });
  return rest;
}

function parameters(schema: z.ZodType | undefined, place: 'path' | 'query'): Json[] {
  if (!schema) return [];
  const { properties = {}, required = [] } = jsonSchema(schema, 'input') as { properties?: Json; required?: string[] };
  return Object.entries(properties).map(([name, field]) => ({
    name,
    in: place,
    required: place === 'path' || required.includes(name),
    schema: field,
  }));
}

function success(route: DescribedRoute): Json {
  if (route.form === 'socket') return { 101: { description: 'A WebSocket.' } };
  if (route.form === 'json')
    return {
      200: { description: 'Done.', content: { 'application/json': { schema: jsonSchema(route.response, 'output') } } },
    };
  const description = route.item ? 'A stream. The schema is that of one line.' : 'A stream.';
  return {
    200: {
      description,
      content: { [route.contentType]: route.item ? { schema: jsonSchema(route.item, 'output') } : {} },
    },
  };
}

function operation(route: DescribedRoute): Json {
  const body = route.body && {
    required: true,
    content: { 'application/json': { schema: jsonSchema(route.body, 'input') } },
  };
  return {
    summary: route.summary,
    security: route.auth === 'public' ? [] : [{ token: [] }],
    parameters: [...parameters(route.params, 'path'), ...parameters(route.query, 'query')],
    requestBody: body,
    responses: { ...success(route), default: { $ref: '#/components/responses/refused' } },
  };
}

/** The API as OpenAPI 3.1, from the same schemas that parse its requests. */
export function openApiDocument(routes: readonly DescribedRoute[]): Json {
  const paths: Record<string, Json> = {};
  for (const route of routes.toSorted((a, b) => (a.path < b.path ? -1 : Number(a.path > b.path)))) {
    const path = route.path.replace(/:(\w+)/g, '{$1}');
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: operation(route) };
  }
  return {
    openapi: '3.1.0',
    info: { title: 'Chaperone', version: '1' },
    paths,
    components: {
      securitySchemes: { token: { type: 'http', scheme: 'bearer', description: 'From `chaperone auth token`.' } },
      responses: {
        refused: { description: 'Refused.', content: { 'application/json': { schema: jsonSchema(ERROR, 'output') } } },
      },
    },
  };
}
