/** `binrelay`: the relay as an Effect Layer. */

export * from "@binrelay/relay";
