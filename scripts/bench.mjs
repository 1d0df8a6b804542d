import { runFromTests } from './from-tests.mjs';
import { installAndBuild } from './steps.mjs';
import { BENCH_PACKAGES, installMissing } from './system-packages.mjs';

installMissing(BENCH_PACKAGES);
installAndBuild();
runFromTests('test/bench/main.js', process.argv.slice(2));
