/** The largest message that is read, which is what `parseMail` takes. */
export const MAX_MESSAGE_BYTES = 256 * 1024 * 1024;
/** What an IMAP or POP3 server may send for one step. */
export const MAX_STEP_BYTES = MAX_MESSAGE_BYTES + 16 * 1024 * 1024;
/** Messages on one page of a list. */
export const PAGE_SIZE = 100;
