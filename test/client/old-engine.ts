import { createRequire } from 'node:module';
import type { CompatData, Identifier } from '@mdn/browser-compat-data';
import ts from 'typescript';

const compat: CompatData = createRequire(import.meta.url)('@mdn/browser-compat-data');
const OLDEST = 53;

function isTooNew(feature: Identifier | undefined) {
  const support = feature?.__compat?.support.chrome;
  if (!support) return false;
  return ![support]
    .flat()
    .some(
      ({ version_added: since, prefix, alternative_name, flags }) =>
        !prefix && !alternative_name && !flags && Number(String(since).replace('≤', '')) <= OLDEST,
    );
}

/** MDN's entry for something that TypeScript's own library declares. */
function featureOf(node: ts.Identifier, checker: ts.TypeChecker, program: ts.Program) {
  const { parent, text: name } = node;
  const holder =
    ts.isPropertyAccessExpression(parent) && parent.name === node
      ? parent.expression
      : ts.isBindingElement(parent)
        ? parent.parent
        : undefined;
  const type = holder && checker.getTypeAtLocation(holder).getNonNullableType();
  const symbol = type
    ? checker.getApparentType(type).getProperty(name)
    : checker.getSymbolAtLocation(node);
  const declaration = symbol?.declarations?.[0];
  if (!declaration || !program.isSourceFileDefaultLibrary(declaration.getSourceFile())) return;

  const { api, javascript } = compat;
  if (!ts.isInterfaceDeclaration(declaration.parent)) {
    return api[name] ?? api.Window[name] ?? javascript.builtins[name];
  }
  // Members of a mixin, such as ParentNode, are listed under the interfaces that include it.
  const owners = [declaration.parent.name.text, type?.symbol?.name ?? '', 'Element', 'HTMLElement'];
  return owners
    .map((owner) => owner.replace(/^Readonly|Constructor$|Of$/g, ''))
    .map((owner) => (api[owner] ?? javascript.builtins[owner])?.[name])
    .find(Boolean);
}

/** Each use, in an entry point and all that it imports, of an API that Chromium 53 lacks. */
export function apisTooNew(entry: string, extraSource: string) {
  const options = {
    strict: true,
    module: ts.ModuleKind.NodeNext,
    lib: ['lib.es2022.d.ts', 'lib.dom.d.ts'],
    types: [],
  };
  const host = ts.createCompilerHost(options);
  const extra = 'extra.ts';
  host.readFile = (file) => (file === extra ? extraSource : ts.sys.readFile(file));
  const program = ts.createProgram([entry, extra], options, host);
  const checker = program.getTypeChecker();

  const found: Record<string, string[]> = {};
  for (const file of program.getSourceFiles().filter((source) => !source.isDeclarationFile)) {
    const visit = (node: ts.Node): void => {
      if (ts.isTypeNode(node)) return;
      if (ts.isIdentifier(node) && isTooNew(featureOf(node, checker, program))) {
        const names = (found[file.fileName.replace(/.*client\//, '')] ??= []);
        if (!names.includes(node.text)) names.push(node.text);
      }
      ts.forEachChild(node, visit);
    };
    visit(file);
  }
  return found;
}

/** The CSS properties named in a text that Chromium 53 lacks. */
export const cssTooNew = (text: string) =>
  [...text.matchAll(/[;"'`]([a-z-]+):/g)]
    .map(([, name]) => name)
    .filter((name) => isTooNew(compat.css.properties[name]));
