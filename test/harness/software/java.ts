/** Java libraries from Maven Central, and the small programs of the tests that use them. Needs Maven and a JDK. */

import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { basename, delimiter, join } from "node:path";
import { type Command, mustRun } from "../process.ts";
import { cached } from "./cache.ts";

const COPY_GOAL = "org.apache.maven.plugins:maven-dependency-plugin:2.8:copy-dependencies";

/** A test's JVM lives for seconds, too short to repay the optimising compiler or a parallel collector. */
export const JAVA: Command = ["java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData", "-Xmx512m"];

const digest = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 8);

function dependency(artifact: string): string {
  const [group, name, version] = artifact.split(":");
  return `<dependency><groupId>${group}</groupId><artifactId>${name}</artifactId><version>${version}</version></dependency>`;
}

/** Gives the class path of these `group:artifact:version`s and all that they depend on. */
export async function mavenClassPath(name: string, artifacts: readonly string[]): Promise<string> {
  const folder = await cached(`maven-${name}-${digest(artifacts.join())}`, async (draft) => {
    console.error(`Fetching ${name} into the cache (once)`);
    writeFileSync(
      join(draft, "pom.xml"),
      `<project><modelVersion>4.0.0</modelVersion><groupId>test</groupId><artifactId>test</artifactId>
       <version>1</version><dependencies>${artifacts.map(dependency).join("")}</dependencies></project>`,
    );
    const copy = [COPY_GOAL, "-DincludeScope=runtime", `-DoutputDirectory=${draft}`];
    await mustRun(["mvn", "--batch-mode", "--quiet", ...copy], {
      cwd: draft,
      env: { MAVEN_OPTS: `${process.env.MAVEN_OPTS ?? ""} -XX:TieredStopAtLevel=1` },
    });
  });
  return join(folder, "*");
}

/** Compiles one source file into the cache, and gives the command that runs it. */
export async function javaProgram(source: string, classPath: string, java: Command = JAVA): Promise<Command> {
  const name = basename(source, ".java");
  const classes = await cached(`java-${name}-${digest(classPath + readFileSync(source, "utf8"))}`, async (draft) => {
    await mustRun(["javac", "-J-XX:TieredStopAtLevel=1", "-proc:none", "-cp", classPath, "-d", draft, source]);
  });
  return [...java, "-cp", [classes, classPath].join(delimiter), name];
}
