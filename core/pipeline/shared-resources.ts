interface Closable {
  close(): void | Promise<void>;
}

/** Providers' pools and connections: one of each class for an instance. */
export class SharedResources {
  readonly #made = new Map<unknown, Closable>();

  get<T extends Closable>(type: new () => T): T {
    const known = this.#made.get(type);
    if (known instanceof type) return known;
    const made = new type();
    this.#made.set(type, made);
    return made;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#made.values()].map(async (resource) => resource.close()));
  }
}
