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

// The rows of xterm.js are spans, and it colours them through the attribute at any time.
HTMLSpanElement.prototype.setAttribute = function setAttribute(name, value) {
  if (name === 'style') this.style.cssText = value;
  else Element.prototype.setAttribute.call(this, name, value);
};

/**
 * xterm.js writes `<style>` elements and `style` attributes, which our content security policy forbids. This opens it
 * with both turned into calls on the CSS object model, which the policy allows. Returns what removes the style sheets.
 */
export function openStrictly(terminal: Terminal, parent: HTMLElement): () => void {
  const sheets: CSSStyleSheet[] = [];
  const createElement = (tag: string): HTMLElement => (tag === 'style' ? styleElement(sheets) : nativeElement(tag));
  // Its scroll bar ignores the option `documentOverride`, but every style element is made while the terminal opens.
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
