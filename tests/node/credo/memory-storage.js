// Credo's StorageService in memory. Tags are indexed, so that a benchmark does not slow down as sessions pile up.
import { RecordNotFoundError } from "@credo-ts/core";

export class MemoryStorage {
  #records = new Map();
  // The ids that have ever had a tag's value. It only narrows a search, so nothing needs to leave it.
  #index = new Map();

  async save(_, record) {
    record.updatedAt = new Date();
    this.#table(record.type).set(record.id, record);
    for (const [name, value] of textTags(record.getTags())) {
      const key = indexKey(record.type, name, value);
      this.#index.set(key, (this.#index.get(key) ?? new Set()).add(record.id));
    }
  }

  async update(context, record) {
    await this.save(context, record);
  }

  async delete(_, { type, id }) {
    this.#table(type).delete(id);
  }

  async deleteById(_, { type }, id) {
    this.#table(type).delete(id);
  }

  async getById(_, { type }, id) {
    const record = this.#table(type).get(id);
    if (!record) throw new RecordNotFoundError(`there is no record ${id}`, { recordType: type });
    return record;
  }

  async getAll(_, { type }) {
    return [...this.#table(type).values()];
  }

  async findByQuery(_, { type }, query) {
    const table = this.#table(type);
    const sets = textTags(query).map(([name, value]) => this.#index.get(indexKey(type, name, value)) ?? new Set());
    const ids = sets.sort((a, b) => a.size - b.size)[0] ?? table.keys();
    return [...ids].map((id) => table.get(id)).filter((record) => record && matches(record.getTags(), query));
  }

  #table(type) {
    if (!this.#records.has(type)) this.#records.set(type, new Map());
    return this.#records.get(type);
  }
}

function matches(tags, query) {
  return Object.entries(query).every(([name, wanted]) => {
    if (wanted === undefined) return true;
    if (name === "$or") return wanted.some((part) => matches(tags, part));
    if (name === "$and") return wanted.every((part) => matches(tags, part));
    if (name === "$not") return !matches(tags, wanted);
    return Array.isArray(wanted) ? wanted.every((item) => tags[name]?.includes(item)) : tags[name] === wanted;
  });
}

const textTags = (tags) => Object.entries(tags).filter(([, value]) => typeof value === "string");
const indexKey = (type, name, value) => `${type} ${name} ${value}`;
