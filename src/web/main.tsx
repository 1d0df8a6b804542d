import '@fontsource-variable/inter/wght.css';
import './styles/base.css';
import './styles/controls.css';
import './styles/content.css';
import './styles/layout.css';
import './styles/session.css';
import { render } from 'preact';
import { App } from './app.js';
import { followLink } from './router.js';
import { applyTheme, savedTheme } from './theme.js';

applyTheme(savedTheme());
addEventListener('click', followLink);
const root = document.getElementById('app');
if (root) render(<App />, root);
