import { installAndBuild, runTool } from './steps.mjs';
import { installMissing, TEST_PACKAGES } from './system-packages.mjs';

installMissing(TEST_PACKAGES);
installAndBuild();
runTool('vitest', ['run', ...process.argv.slice(2)]);
