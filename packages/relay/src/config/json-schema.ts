/** The JSON Schema that editors use, generated from the Schemas of the configuration and the built-in plugins. */

import { builtIns, type Plugin } from "@binrelay/plugins";
import { Schema } from "effect";
import { Config, Feed, Source, Stream } from "./schema.ts";

const plugins = await Promise.all(Array.from(builtIns.values(), (load) => load()));

/** A plugin as an editor should see it: with the options of the built-in ones of its kind. */
const entry = (kind: Plugin["kind"]): Schema.Top => {
  const entries = plugins
    .filter((plugin) => plugin.kind === kind)
    .map(({ name, options }) => Schema.Struct({ [name]: Schema.NullOr(Schema.toEncoded(options)) }));
  const ownName = Schema.String.check(
    Schema.isPattern(new RegExp(`^(?!(${plugins.map(({ name }) => name).join("|")})$)`, "u")),
  );
  const own = Schema.Record(ownName, Schema.Unknown).annotate({ description: "A plugin by its path or package." });
  return Schema.Union([Schema.String, ...entries, own]);
};

const chain = (kind: Plugin["kind"], description: string): Schema.Top =>
  Schema.Array(entry(kind)).annotate({ description });

export const jsonSchema = (): Record<string, unknown> => {
  const source = Schema.Struct({
    ...Source.fields,
    plugins: Schema.optionalKey(chain("source", "Source plugins, such as semisync.")),
  });
  const feed = Schema.Struct({ ...Feed.fields, plugins: chain("feed", "Feed plugins, in the order that they run.") });
  const feeds = Schema.Record(Schema.String, feed).annotate({ description: "Logs derived from the mirror, by name." });
  const to = entry("sink").annotate({ description: "The sink: kafka, file, or a plugin." });
  const streams = Schema.Record(Schema.String, Schema.Struct({ ...Stream.fields, to })).annotate({
    description: "Rows as Debezium's change events, by the stream's name.",
  });
  const config = Schema.Struct({
    ...Config.fields,
    source,
    feeds: Schema.optionalKey(feeds),
    streams: Schema.optionalKey(streams),
  });
  const { schema, definitions } = Schema.toJsonSchemaDocument(Schema.toEncoded(config), { onExcessProperty: "error" });
  return {
    $schema: "https://json-schema.org/draft/2020-12/schema",
    title: "binrelay configuration",
    ...schema,
    $defs: definitions,
  };
};
