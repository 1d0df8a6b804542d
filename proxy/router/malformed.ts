/** The one error that the router's parsers throw. The connection is dropped without an answer. */
export class Malformed extends Error {
  override readonly name = 'Malformed';
}
