// What the OpenAPI document says of each field, so that a new model, cost or method needs no new form.

export class Reference {
  #schemas;
  #paths;
  #fields;

  constructor(openapi) {
    this.#schemas = openapi.components.schemas;
    this.#paths = openapi.paths;
    this.#fields = { ...this.#body("/v1/simulations"), ...this.#body("/v1/waveforms") };
    this.needsKey = "securitySchemes" in openapi.components;
  }

  /** Return the schemas of an import's files and options, by name. */
  importFields(route) {
    return this.#body(`/v1/imports/${route}`, "multipart/form-data");
  }

  /** Describe the field at a JSON pointer that passes through no union of kinds. */
  at(pointer) {
    const [name, ...inner] = pointer.split("/").slice(1);
    const outermost = this.describe(name, this.#fields[name]);
    return inner.reduce((field, key) => field.members.find((member) => member.name === key), outermost);
  }

  /**
   * Return a field's `name`, `description`, `default`, and its `kinds`, `members`, `entry`, `options` or
   * `notation`.
   */
  describe(name, schema) {
    const choices = this.#choices(schema);
    const field = { name, description: schema.description ?? "", default: schema.default };
    const objects = choices.filter((choice) => choice.properties);
    if (objects.length > 1) return { ...field, kinds: new Map(objects.map((each) => this.#kind(each))) };
    const isListed = choices.some((choice) => choice.items);
    if (objects.length && isListed) return { ...field, entry: { members: this.#members(objects[0]) } };
    if (objects.length) return { ...field, members: this.#members(objects[0]) };
    if (choices[0].type === "boolean") {
      return isListed ? { ...field, notation: "flagOrNames" } : { ...field, options: [true, false] };
    }
    const options = choices.find((choice) => choice.enum)?.enum;
    if (options) return { ...field, options: isListed ? [...options, options] : options };
    return { ...field, notation: this.#notation(choices) };
  }

  #body(path, type = "application/json") {
    return this.#choices(this.#paths[path].post.requestBody.content[type].schema)[0].properties;
  }

  #kind(schema) {
    const members = this.#members(schema).filter((member) => member.name !== "kind");
    return [schema.properties.kind.const, { description: schema.description ?? "", members }];
  }

  #members(schema) {
    return Object.entries(schema.properties).map(([name, member]) => this.describe(name, member));
  }

  #notation(choices) {
    const entries = choices.flatMap((choice) => (choice.items ? this.#choices(choice.items) : []));
    const has = (schemas, type) => schemas.some((schema) => schema.type === type);
    if (has(entries, "object") && !has(entries, "number")) return "objects";
    if (has(entries, "string")) return "lines";
    if (has(entries, "array")) return "rows";
    if (has(choices, "string")) return "text";
    return choices.every((choice) => choice.type === "array") ? "list" : "numbers";
  }

  /** Return the alternatives that a schema allows, other than null. */
  #choices(schema) {
    if (schema.$ref) return this.#choices(this.#schemas[schema.$ref.split("/").at(-1)]);
    const union = schema.anyOf ?? schema.oneOf;
    return union ? union.flatMap((each) => this.#choices(each)) : schema.type === "null" ? [] : [schema];
  }
}
