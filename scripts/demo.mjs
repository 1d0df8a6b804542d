import { pathToFileURL } from 'node:url';
import { executable, installAndBuild } from './steps.mjs';

installAndBuild();
// In this same process, so that Ctrl-C reaches the demo and the prompt returns only when it has cleaned up.
process.chdir(process.env.INIT_CWD ?? '.');
process.argv.splice(1, 1, executable, 'demo');
await import(pathToFileURL(executable).href);
