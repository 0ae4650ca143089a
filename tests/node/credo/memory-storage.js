// Credo's StorageService in memory. Tags are indexed, so that a benchmark does not slow down as sessions pile up.
import { RecordNotFoundError } from "@credo-ts/core";

export class MemoryStorage {
  // By type and id: a record, and its tags as they were saved, since working them out can mean parsing a JWT.
  #rows = new Map();
  // The ids that have a tag's value.
  #index = new Map();

  async save(_, record) {
    record.updatedAt = new Date();
    this.#remove(record.type, record.id);
    const tags = record.getTags();
    this.#table(record.type).set(record.id, { record, tags });
    for (const key of indexKeys(record.type, tags)) this.#index.set(key, (this.#index.get(key) ?? new Set()).add(record.id));
  }

  async update(context, record) {
    await this.save(context, record);
  }

  async delete(_, { type, id }) {
    this.#remove(type, id);
  }

  async deleteById(_, { type }, id) {
    this.#remove(type, id);
  }

  async getById(_, { type }, id) {
    const row = this.#table(type).get(id);
    if (!row) throw new RecordNotFoundError(`there is no record ${id}`, { recordType: type });
    return row.record;
  }

  async getAll(_, { type }) {
    return [...this.#table(type).values()].map(({ record }) => record);
  }

  async findByQuery(_, { type }, query) {
    const table = this.#table(type);
    const rows = [...(this.#candidates(type, query) ?? table.keys())].map((id) => table.get(id));
    return rows.filter(({ tags }) => matches(tags, query)).map(({ record }) => record);
  }

  // The smallest set of ids that the index knows to hold every match, if there is one.
  #candidates(type, query) {
    const sets = indexKeys(type, query).map((key) => this.#index.get(key) ?? new Set());
    // The verifier finds a request_uri's session by $or.
    const alternatives = query.$or?.map((part) => this.#candidates(type, part));
    if (alternatives?.every(Boolean)) sets.push(new Set(alternatives.flatMap((ids) => [...ids])));
    return sets.sort((a, b) => a.size - b.size)[0];
  }

  #remove(type, id) {
    for (const key of indexKeys(type, this.#table(type).get(id)?.tags ?? {})) {
      const ids = this.#index.get(key);
      ids.delete(id);
      if (!ids.size) this.#index.delete(key);
    }
    this.#table(type).delete(id);
  }

  #table(type) {
    if (!this.#rows.has(type)) this.#rows.set(type, new Map());
    return this.#rows.get(type);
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

function indexKeys(type, tags) {
  return Object.entries(tags).flatMap(([name, value]) => (typeof value === "string" ? [`${type} ${name} ${value}`] : []));
}
