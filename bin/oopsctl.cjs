#!/usr/bin/env node
// The large commands each have a bundle of their own, as Node parses all of a file before it runs any.
const command = process.argv[2];
const hasOwnBundle = /^(?:decode|vmcore|check|symbolize|stacktrace)$/.test(command) && !process.env.OOPSCTL_DEBUG;
require(`../dist/${hasOwnBundle ? command : "cli"}.cjs`);
