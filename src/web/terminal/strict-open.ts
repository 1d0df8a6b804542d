import type { Terminal } from '@xterm/xterm';

const nativeElement = (tag: string): HTMLElement => Document.prototype.createElement.call(document, tag);

/** A stand-in for `<style>`, whose text goes into a constructed style sheet. */
function styleElement(sheets: CSSStyleSheet[]): HTMLElement {
  const sheet = new CSSStyleSheet();
  sheets.push(sheet);
  document.adoptedStyleSheets = [...document.adoptedStyleSheets, sheet];
  return Object.defineProperty(nativeElement('template'), 'textContent', {
    set: (css: string) => sheet.replaceSync(css),
  });
}

function setAttribute(this: HTMLElement, name: string, value: string): void {
  if (name === 'style') this.style.cssText = value;
  else Element.prototype.setAttribute.call(this, name, value);
}

/**
 * xterm.js writes `<style>` elements and `style` attributes, which our content security policy forbids. This opens it
 * with both turned into calls on the CSS object model, which the policy allows. Returns what removes the style sheets.
 */
export function openStrictly(terminal: Terminal, parent: HTMLElement): () => void {
  const sheets: CSSStyleSheet[] = [];
  const createElement = (tag: string): HTMLElement =>
    tag === 'style' ? styleElement(sheets) : Object.assign(nativeElement(tag), { setAttribute });
  terminal.options.documentOverride = new Proxy(document, {
    get(target, name) {
      const value: unknown = name === 'createElement' ? createElement : Reflect.get(target, name);
      return typeof value === 'function' ? value.bind(target) : value;
    },
  });
  // Its scroll bar ignores `documentOverride`, but makes its one style element while the terminal opens.
  Object.assign(document, { createElement });
  try {
    terminal.open(parent);
  } finally {
    Reflect.deleteProperty(document, 'createElement');
  }
  return () => {
    document.adoptedStyleSheets = document.adoptedStyleSheets.filter((sheet) => !sheets.includes(sheet));
  };
}
