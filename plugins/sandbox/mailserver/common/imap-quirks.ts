import { z } from 'zod';

/** Ways in which IMAP servers differ. */
export interface ImapQuirks {
  /**
   * Whether EXAMINE stores nothing, as on Courier: new mail is numbered afresh on each look until its folder is
   * selected, and APPEND to the examined folder is refused. Default: false.
   */
  examineRenumbers: boolean;
  /** Folders that refuse SELECT, and open only with EXAMINE. Default: none. */
  examineOnly: readonly string[];
  /** Whether LIST marks Sent, Trash and the like with their special use. If not, only their names tell. Default: true. */
  specialUse: boolean;
  /** Addresses whose folders every other user sees under `Other Users/`, marks of special use included. Default: none. */
  sharedBy: readonly string[];
  /** How long IDLE takes to tell of a change. Courier takes up to a minute. Default: 0. */
  idleLagMs: number;
  /** Whether SEARCH refuses any character set but US-ASCII, as Exchange does. Default: false. */
  asciiSearch: boolean;
  /** UIDs of damaged messages: a FETCH that includes one is refused. Default: none. */
  unfetchableUids: readonly number[];
}

export const imapQuirksShape = {
  examineRenumbers: z.boolean().default(false),
  examineOnly: z.array(z.string()).default([]),
  specialUse: z.boolean().default(true),
  sharedBy: z.array(z.string()).default([]),
  idleLagMs: z.int().nonnegative().default(0),
  asciiSearch: z.boolean().default(false),
  unfetchableUids: z.array(z.int()).default([]),
};
