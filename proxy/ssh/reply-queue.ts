import { WireError } from './wire.js';

/** A client sends a request for each forwarded port before it reads a reply; nobody has this many. */
const MAX_UNANSWERED = 1024;

/** The success's data, or undefined for a failure. Only the first call counts. */
export type Reply = (data: Buffer | undefined) => void;

/** SSH replies name no request, so they must leave in the order in which the requests came. */
export class ReplyQueue {
  private readonly slots: { answered: boolean; data?: Buffer | undefined }[] = [];

  /** Requests that want no reply and are still being served. They cost as much as the others. */
  private silent = 0;

  constructor(private readonly send: Reply) {}

  expect(wanted: boolean): Reply {
    if (this.slots.length + this.silent >= MAX_UNANSWERED) throw new WireError('too many requests are under way');
    if (!wanted) return this.expectSilently();
    const slot: (typeof this.slots)[number] = { answered: false };
    this.slots.push(slot);
    return (data) => {
      if (slot.answered) return;
      slot.answered = true;
      slot.data = data;
      while (this.slots[0]?.answered) this.send(this.slots.shift()?.data);
    };
  }

  failRest(): void {
    for (const slot of this.slots.splice(0)) this.send(slot.data);
  }

  private expectSilently(): Reply {
    let served = false;
    this.silent++;
    return () => {
      if (!served) this.silent--;
      served = true;
    };
  }
}
