import type { ComponentChildren, VNode } from 'preact';
import { useId } from 'preact/hooks';

export function Form(props: { onSubmit(): void; class?: string; children: ComponentChildren }): VNode {
  function submit(event: Event): void {
    event.preventDefault();
    props.onSubmit();
  }
  return (
    <form class={props.class ?? 'stack'} onSubmit={submit}>
      {props.children}
    </form>
  );
}

export interface FieldProps {
  label: string;
  value: string;
  onChange(value: string): void;
  help?: string | undefined;
  placeholder?: string;
  required?: boolean;
  maxLength?: number;
  type?: 'text' | 'datetime-local' | 'lines';
  /** Makes it a choice among these, each a value and its text. */
  choices?: readonly (readonly [string, string])[] | undefined;
  /** Offered as the person types. */
  suggestions?: readonly string[];
}

export function Field({ label, onChange, help, type = 'text', choices, suggestions, ...rest }: FieldProps): VNode {
  const id = useId();
  const shared = {
    id,
    'aria-describedby': help ? `${id}-help` : undefined,
    onInput: (event: { currentTarget: { value: string } }) => onChange(event.currentTarget.value),
  };
  function control(): VNode {
    if (choices) {
      return (
        <select {...shared} value={rest.value}>
          {choices.map(([value, text]) => (
            <option key={value} value={value}>
              {text}
            </option>
          ))}
        </select>
      );
    }
    if (type === 'lines') return <textarea rows={3} {...shared} {...rest} />;
    if (type === 'datetime-local') return <input type="datetime-local" {...shared} {...rest} />;
    return <input type="text" autocomplete="off" spellcheck={false} list={`${id}-list`} {...shared} {...rest} />;
  }
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {control()}
      {suggestions && (
        <datalist id={`${id}-list`}>
          {suggestions.map((value) => (
            <option key={value} value={value} />
          ))}
        </datalist>
      )}
      {help && <small id={`${id}-help`}>{help}</small>}
    </div>
  );
}

export function Tabs<T extends string>(props: {
  label: string;
  tabs: readonly (readonly [T, string])[];
  chosen: T;
  onChoose(tab: T): void;
}): VNode {
  return (
    <fieldset class="tabs" aria-label={props.label}>
      {props.tabs.map(([tab, text]) => (
        <button key={tab} type="button" aria-pressed={tab === props.chosen} onClick={() => props.onChoose(tab)}>
          {text}
        </button>
      ))}
    </fieldset>
  );
}
